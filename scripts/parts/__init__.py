"""The subcommands that are too long for their topic's script, or that two scripts share."""
