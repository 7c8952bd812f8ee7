package loop

import "time"

const LongestFreeze = longestFreeze

func (l *Loop) AlarmDue() time.Duration { return l.alarmDue }
