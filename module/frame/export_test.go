package frame

// Cut lets the tests of every format cover decoding in place too.
func (d *Decoder) Cut(p []byte) (frame, rest []byte, err error) {
	if prefix := d.inner().InPlace(); prefix != nil && prefix.End(p) > 0 {
		end := prefix.End(p)
		return p[prefix.Size():end:end], p[end:], nil
	}
	return d.inner().Cut(p)
}
