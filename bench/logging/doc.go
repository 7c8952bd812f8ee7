// Package logging benchmarks logmsg beside zap, zerolog and slog.
package logging
