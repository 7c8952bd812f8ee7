package framing

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
)

// A delimiter planted in bytes that have been searched is found only by a decoder
// that searches them again, which would take quadratic time.
func TestQuadraticDecodingNeverSearchesAByteTwice(t *testing.T) {
	d := LF().NewDecoder()
	defer d.Release()
	for range 1000 {
		d.Feed(msgblock.CopyString("abc"))
		b, err := d.Next()
		require.NoError(t, err)
		require.Nil(t, b)
		searched := d.joined.Bytes()
		searched[len(searched)-1] = '\n'
	}
}

func TestCutNeverSearchesAByteTwice(t *testing.T) {
	d := LF().NewDecoder()
	defer d.Release()
	for range 1000 {
		frame, _, err := d.Cut([]byte("abc"))
		require.NoError(t, err)
		require.Nil(t, frame)
		searched := d.joined.Bytes()
		searched[len(searched)-1] = '\n'
	}
}
