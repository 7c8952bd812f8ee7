package serve

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
)

// TLSFlags defines -cert and -key. Once the flags have been parsed, load returns the server's
// configuration, or nil if neither was given.
func TLSFlags() (load func() (*tls.Config, error)) {
	cert := flag.String("cert", "", "serve TLS with this PEM certificate `file`")
	key := flag.String("key", "", "the certificate's PEM key `file`")
	return func() (*tls.Config, error) {
		switch {
		case *cert == "" && *key == "":
			return nil, nil
		case *cert == "" || *key == "":
			return nil, errors.New("-cert and -key go together")
		}
		pair, err := tls.LoadX509KeyPair(*cert, *key)
		if err != nil {
			return nil, fmt.Errorf("load %s and %s: %w", *cert, *key, err)
		}
		return &tls.Config{Certificates: []tls.Certificate{pair}}, nil
	}
}
