// Package tlsconn replaces the connection under a tls.Conn, for which crypto/tls has no
// method. That is the only way to move a session that net/http has begun on a socket of
// package net to an event loop.
package tlsconn

import (
	"crypto/tls"
	"errors"
	"net"
	"reflect"
	"unsafe"
)

// Transport returns the address of the field that holds c's connection. The caller may
// assign to it while no method of c is running. It fails if a Go release has changed the field.
func Transport(c *tls.Conn) (*net.Conn, error) {
	field := reflect.ValueOf(c).Elem().FieldByName("conn")
	if field.IsValid() && field.Type() == reflect.TypeFor[net.Conn]() {
		return (*net.Conn)(unsafe.Pointer(field.UnsafeAddr())), nil
	}
	return nil, errors.New("with this Go release, only a tls.Conn from acceptor.ListenNet can be taken over")
}
