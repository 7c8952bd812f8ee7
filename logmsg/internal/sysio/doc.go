// Package sysio has the system calls that sinks need and that packages os and net
// do not offer.
package sysio
