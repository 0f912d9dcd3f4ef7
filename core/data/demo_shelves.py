"""The words from which the demo's books and readers are invented."""

from typing import NamedTuple


class Shelf(NamedTuple):
    """A category. Its single titles join an opening to an ending; each series has its volumes in order."""

    category: str
    opposite: str  # what its devotees tend to dislike
    openings: str
    endings: str
    series: dict[str, str]


SHELVES = (
    Shelf(
        "Mystery",
        "Science Fiction",
        "Murder at|The Last Guest at|A Body at|No Alibi at|The Locked Room at|Poison at|The Witness from",
        "Harrowgate Pier|Larkspur Hall|the Tin Chapel|Cobbler's Wharf|the Winter Fair|Finch Abbey|Saltmarsh Inn",
        {
            "Inspector Quillon": "The Wet Umbrella|The Second Key|The Silent Tenant|The Final Tram",
            "Miss Tansley": "Tea and Arsenic|A Wreath Too Many|The Vicar's Ledger|Foul Play in Fog",
        },
    ),
    Shelf(
        "Science Fiction",
        "Romance",
        "Last Signal from|The Long Orbit of|Colony Ship to|The Robots of|First Contact on|Escape from|The Moons of",
        "Kessara Prime|Outpost Lyra|New Halcyon|Tau Meridian|the Ninth Relay|Orrin's Star|Vesper Deep",
        {
            "Starwake": "Cold Launch|The Drift Years|Gravity's Debt|Landfall",
            "The Android Letters": "Boot Sequence|A Borrowed Voice|Machine Winter|The Last Update",
        },
    ),
    Shelf(
        "Fantasy",
        "History",
        "The Dragon of|The Last Wizard of|The Crown of|The Witch Queen of|A Sword for|The Spellbook of|The Giants of",
        "Emberfell|Thornmere|the Glass Isles|Wyrmhollow|the Ashen Vale|Eldermoor|the Sunken Realm",
        {
            "The Runesmith": "Apprentice of Sparks|The Iron Oath|A Forge of Frost|The Unmade King",
            "Griffin Riders": "First Feather|Storm Nest|The Sky Throne|Wings at Dusk",
        },
    ),
    Shelf(
        "Romance",
        "Thriller",
        "A Summer in|Love Letters from|The Wedding in|Meet Me in|Second Chances in|One Dance in|Falling for You in",
        "Juniper Bay|Rosewater Lane|Little Amberley|Port Clementine|Honeywell|Bellflower Cove|Villa Serafina",
        {
            "The Ashby Sisters": "Clara Says No|A Duke for Daisy|Nell in Love|The Last to Marry",
            "Harbor Hearts": "The Ferry Home|Two for the Lighthouse|A Kiss at Low Tide|Anchored",
        },
    ),
    Shelf(
        "Thriller",
        "Gardening",
        "The Spy from|Ten Hours to|The Hostage of|Double Agent in|The Assassin of|Manhunt in|Night Flight to",
        "Sector Nine|Karsk|the Cold Embassy|Port Varga|Checkpoint Zero|Black Harbor|Drovnik",
        {
            "Agent Marlow Kane": "Burned Cover|The Vienna Drop|No Safe House|The Last Handler",
            "The Cipher Unit": "Dead Frequency|The Mole's Daughter|Zero Warning|Endgame at Dawn",
        },
    ),
    Shelf(
        "History",
        "Fantasy",
        "A Short History of|The Rise and Fall of|The Age of|Daily Life in|The Lost Archives of|The Making of|Mapping",
        "the Salt Roads|the River Kingdoms|the Canal Cities|the Amber Trade|the Guild Towns|the Spice Ports|"
        "the Northern Empires",
        {
            "A Thousand Years at Sea": "Oars|Sails|Steam|Steel",
            "The Story of Cities": "Walls and Wells|Markets and Mints|Smoke and Rail|Glass and Wire",
        },
    ),
    Shelf(
        "Cooking",
        "Thriller",
        "Weeknight|Slow Sunday|One-Pot|Farmhouse|Twenty-Minute|The Joy of Simple|Grandmother's",
        "Soups|Noodles|Pies and Tarts|Curries|Roasts|Dumplings|Suppers",
        {
            "The Patient Baker": "First Loaves|Sourdough|Pastry|Cakes for a Crowd",
            "Nora's Kitchen": "Spring Plates|Summer Picnics|Autumn Preserves|Winter Feasts",
        },
    ),
    Shelf(
        "Gardening",
        "Science Fiction",
        "Growing|A Year of|The Small Garden Book of|Balcony|A Beginner's Guide to|No-Dig|Caring for",
        "Tomatoes|Old Roses|Kitchen Herbs|Wildflowers|Fruit Trees|Ferns and Mosses|Dahlias",
        {
            "The Allotment Diaries": "Breaking Ground|Slugs and Seedlings|The Big Harvest|Fallow",
            "Gardens for Wildlife": "Bees|Birds|Ponds|Hedgerows",
        },
    ),
)

FIRST_NAMES = (
    "ada amir ben carla chen dara elif emma farid grace hana ivan jonas kofi lena mateo nina omar priya quinn "
    "rosa sam tomas uma yuki"
)
LAST_NAMES = (
    "abara berg costa dunn eze fox garcia holm ito jain kaya lund moreau novak okafor park reyes silva tran weiss"
)
