package inetaddr

import (
	"context"
	"fmt"
	"net"
	"strings"
)

// commonServices makes the usual names work where there is no services file.
var commonServices = map[string]uint16{
	"echo": 7, "discard": 9, "daytime": 13, "chargen": 19, "ftp-data": 20, "ftp": 21,
	"ssh": 22, "telnet": 23, "smtp": 25, "time": 37, "whois": 43, "domain": 53,
	"finger": 79, "http": 80, "www": 80, "kerberos": 88, "pop3": 110, "nntp": 119,
	"imap": 143, "bgp": 179, "ldap": 389, "https": 443, "submissions": 465,
	"submission": 587, "ldaps": 636, "rsync": 873, "ftps": 990, "imaps": 993,
	"pop3s": 995, "socks": 1080, "nfs": 2049, "mysql": 3306, "postgresql": 5432,
	"amqp": 5672, "redis": 6379, "http-alt": 8080,
}

func lookupService(name string) (uint16, error) {
	if port, ok := commonServices[strings.ToLower(name)]; ok {
		return port, nil
	}
	// Go's own resolver reads only the services file. The C library's may ask a
	// directory server such as LDAP, and Parse promises not to use the network.
	local := net.Resolver{PreferGo: true}
	port, err := local.LookupPort(context.Background(), "tcp", name)
	if err != nil {
		return 0, fmt.Errorf("%w %q", ErrUnknownService, name)
	}
	return uint16(port), nil
}
