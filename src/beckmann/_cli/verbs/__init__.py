"""The subcommands. Each has `configure`, which adds its arguments, and `run`."""
