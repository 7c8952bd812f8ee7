package main

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestSlowestReaderSetsTheLimitUntilItFallsSilent(t *testing.T) {
	var p progress
	start := time.Now()
	p.reported(1, 100, start)
	p.reported(2, 200, start.Add(time.Second))
	assert.Equal(t, uint64(100+maxLead), p.limit(start.Add(redisTimeout)))
	assert.Equal(t, uint64(200+maxLead), p.limit(start.Add(redisTimeout+1)))
	assert.Equal(t, uint64(math.MaxUint64), p.limit(start.Add(time.Hour)))

	for instance := range uint64(2 * maxInstances) {
		p.read(instance, 1)
	}
	assert.LessOrEqual(t, len(p.sources), maxInstances)
}
