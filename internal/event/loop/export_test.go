package loop

import "time"

const MaxRuntimeStall = maxRuntimeStall

func (l *Loop) StallTimerDue() time.Duration { return l.stallTimerDue }
