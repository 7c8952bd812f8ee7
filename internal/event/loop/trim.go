package loop

import (
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

// TrimInterval is the time between calls of [Trimmer.Trim].
const TrimInterval = time.Second

// A Trimmer is a Backend whose memory grows with a burst of work. The loop calls
// its methods between rounds.
type Trimmer interface {
	// HasSurplus reports whether Trim may have something to free. It is called
	// often, and must become false in an idle loop after a few calls of Trim.
	HasSurplus() bool
	// Trim frees what has not been needed lately. The loop wakes up for it every
	// TrimInterval for as long as there is a surplus.
	Trim()
}

func (l *Loop) trim() {
	if l.trimmer == nil {
		return
	}
	if l.trimDue != timerq.Never {
		if timerq.Now() < l.trimDue {
			return
		}
		l.trimDue = timerq.Never
		l.trimmer.Trim()
	}
	if l.trimmer.HasSurplus() {
		l.trimDue = timerq.Now() + TrimInterval
	}
}
