// Package vet holds mistakes for go vet to find, and one call that is right.
package vet

import "github.com/goace/goace/logmsg"

func mistakes(l *logmsg.Logger) {
	l.Logf(logmsg.Info, "%d", "text")
	l.Debugf("%d", "text")
	l.Infof("%d", "text")
	l.Noticef("%d", "text")
	l.Warningf("%d", "text")
	l.Errorf("%d", "text")
	l.Criticalf("%d", "text")
	l.LogACE(logmsg.Info, "(%P|%t) %C", "text")
}
