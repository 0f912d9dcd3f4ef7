// Kinds of event in plain words. Any name works; the common ones have wording of their own.

import { verbatim } from "../dom.js";

// Names, then a button's label, and what goes before and after the item in "you … ".
const WORDS = [
  [["view", "viewed", "pageview", "page_view", "view_item", "detail"], "View", "viewed"],
  [["click", "clicked"], "Click", "clicked"],
  [["cart", "add_to_cart", "addtocart", "basket"], "Add to cart", "put", " in the cart"],
  [["purchase", "purchased", "buy", "bought", "order", "transaction"], "Buy", "bought"],
  [["return", "returned", "refund"], "Return", "returned"],
  [["like", "liked"], "Like", "liked"],
  [["dislike", "disliked"], "Dislike", "disliked"],
  [["bookmark", "save", "favorite", "wishlist"], "Save", "saved"],
  [["follow"], "Follow", "followed"],
  [["comment"], "Comment", "commented on"],
  [["review"], "Review", "reviewed"],
  [["share"], "Share", "shared"],
  [["read"], "Read", "read"],
  [["watch"], "Watch", "watched"],
  [["play", "listen"], "Play", "played"],
  [["borrow", "loan"], "Borrow", "borrowed"],
  [["dismiss"], "Not interested", "dismissed"],
  [["shown"], "Pass over", "passed over"],
];
const BY_NAME = new Map(WORDS.flatMap(([names, ...words]) => names.map((name) => [name, words])));

export const RESERVED_KINDS = ["dismiss", "shown"];

export const actionLabel = (kind) => BY_NAME.get(kind)?.[0] ?? kind;

/** What follows "you" or "they": "bought `item`", or for any other kind "chose `item` (kind)". */
export function deed(kind, item) {
  const [, verb, ending] = BY_NAME.get(kind) ?? [];
  return verb ? [`${verb} `, item, ending] : ["chose ", item, " (", verbatim(kind), ")"];
}
