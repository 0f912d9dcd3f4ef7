"""Jobs, their schedule, the quality gate and the registry of versions."""
