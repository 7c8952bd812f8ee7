// Package logconf reads the settings for [logmsg.Setup] from the [logging] table
// of a TOML file. It stands in for the options of ACE_Logging_Strategy.
//
//	[logging]
//	to_file       = 0   # 1: a log file
//	json_format   = 0   # 1: JSON
//	pretty_format = 0   # 1: indented JSON, only with json_format
//	trace         = 0   # 1: call tracing
//	log_path      = "log"
//	max_size_kb   = 0   # above 0: rotate the file at this many KiB
//	old_files     = 5   # full files to keep, 1 to 1000, only with max_size_kb
//
// Those are the defaults, and any key may be left out. Switches are 0 and 1 or
// false and true. Keys and the table's name may be in any letter case, and other
// tables are ignored. The file may be UTF-8, UTF-16 or UTF-32, with or without a
// byte-order mark, and with any line endings. A legacy code page is accepted if
// log_path is ASCII.
//
// An unknown key, a bad value, a missing table, nesting over 64 levels or a file
// over [MaxSize] is an error that names the file and the cause.
package logconf
