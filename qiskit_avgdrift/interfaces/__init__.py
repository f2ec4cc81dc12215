"""The ways in, where options are parsed: functions, the plugin, the pass and the command."""
