package websocket

import "unicode/utf8"

// checkText checks the start of a text, of which the first checked bytes are known to be
// whole characters. It returns how many are now. It fails as soon as no further bytes
// could make the text valid.
func checkText(text []byte, checked int) (int, error) {
	end := len(text)
	for i := end - 1; i >= max(checked, end-utf8.UTFMax+1); i-- {
		if utf8.RuneStart(text[i]) {
			if !utf8.FullRune(text[i:]) { // an invalid start counts as full
				end = i
			}
			break
		}
	}
	if !utf8.Valid(text[checked:end]) {
		return 0, errNotUTF8
	}
	return end, nil
}
