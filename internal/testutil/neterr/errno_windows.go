package neterr

import "github.com/goace/goace/internal/sys/sock"

// translate gives Linux's error number for the one that package net reports.
func translate(errno error) error { return sock.Translate(errno) }
