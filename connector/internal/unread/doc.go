// Package unread asks the kernel whether a socket has input, without reading it.
package unread
