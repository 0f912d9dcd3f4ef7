"""The factor model and the history features behind the hybrid singleton."""
