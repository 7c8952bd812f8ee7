package inetaddr

import (
	"context"
	"fmt"
	"net"
	"strings"
)

// tcpServices and udpServices make the usual names work where there is no services file.
var tcpServices = map[string]uint16{
	"echo": 7, "discard": 9, "daytime": 13, "chargen": 19, "ftp-data": 20, "ftp": 21,
	"ssh": 22, "telnet": 23, "smtp": 25, "time": 37, "whois": 43, "domain": 53,
	"finger": 79, "http": 80, "www": 80, "kerberos": 88, "pop3": 110, "nntp": 119,
	"imap": 143, "bgp": 179, "ldap": 389, "https": 443, "submissions": 465,
	"submission": 587, "ldaps": 636, "rsync": 873, "ftps": 990, "imaps": 993,
	"pop3s": 995, "socks": 1080, "nfs": 2049, "mysql": 3306, "postgresql": 5432,
	"amqp": 5672, "redis": 6379, "http-alt": 8080,
}

var udpServices = map[string]uint16{
	"echo": 7, "discard": 9, "daytime": 13, "chargen": 19, "time": 37, "domain": 53,
	"bootps": 67, "bootpc": 68, "tftp": 69, "kerberos": 88, "ntp": 123, "snmp": 161,
	"snmp-trap": 162, "https": 443, "isakmp": 500, "syslog": 514, "radius": 1812,
	"nfs": 2049, "sip": 5060, "mdns": 5353,
}

// lookupService returns the port of a service of network, which is "tcp" or "udp".
func lookupService(network, name string) (uint16, error) {
	if port, ok := servicePort(network, name); ok {
		return port, nil
	}
	text, other := fmt.Sprintf("unknown %s service %q", strings.ToUpper(network), name), "udp"
	if network == "udp" {
		other = "tcp"
	}
	if port, ok := servicePort(other, name); ok {
		text += fmt.Sprintf(", which exists only for %s, as port %d", strings.ToUpper(other), port)
	}
	return 0, withPortError(&multiError{text, []error{ErrUnknownService}}, network, name)
}

func servicePort(network, name string) (uint16, bool) {
	common := tcpServices
	if network == "udp" {
		common = udpServices
	}
	if port, ok := common[strings.ToLower(name)]; ok {
		return port, true
	}
	// Go's own resolver reads only the services file. The C library's may ask a
	// directory server such as LDAP, and Parse promises not to use the network.
	local := net.Resolver{PreferGo: true}
	port, err := local.LookupPort(context.Background(), network, name)
	return uint16(port), err == nil
}
