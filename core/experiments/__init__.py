"""What calls `fit` to judge it: protocols, the replay, baselines, sweeps and tuning."""
