package msgblock_test

import (
	"sync"
	"testing"
	"time"

	"github.com/goace/goace/msgblock"
)

// BenchmarkNewRelease also reports, as ns/pool, the time of a bare sync.Pool
// round trip. The target is at most four times that.
func BenchmarkNewRelease(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		msgblock.New(4096).Release()
	}
	pool := sync.Pool{New: func() any { return new([4096]byte) }}
	start := time.Now()
	for range b.N {
		pool.Put(pool.Get())
	}
	b.ReportMetric(float64(time.Since(start))/float64(b.N), "ns/pool")
}

var escaped []byte

// BenchmarkMake is what the pools save.
func BenchmarkMake(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		escaped = make([]byte, 4096)
	}
}

func BenchmarkCopyRelease(b *testing.B) {
	p := make([]byte, 512)
	b.ReportAllocs()
	for b.Loop() {
		msgblock.Copy(p).Release()
	}
}

func BenchmarkDuplicateRelease(b *testing.B) {
	block := msgblock.New(4096)
	defer block.Release()
	b.ReportAllocs()
	for b.Loop() {
		block.Duplicate().Release()
	}
}

func BenchmarkSplit(b *testing.B) {
	p := make([]byte, 1<<16)
	var rest *msgblock.Block
	b.ReportAllocs()
	for b.Loop() {
		if rest == nil {
			rest = msgblock.Wrap(p)
		}
		front, after, err := rest.Split(64)
		if err != nil {
			b.Fatal(err)
		}
		front.Release()
		rest = after
	}
	rest.Release()
}
