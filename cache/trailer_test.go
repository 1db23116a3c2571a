package cache

import (
	"bytes"
	"testing"
)

func FuzzReadTrailer(f *testing.F) {
	f.Add([]byte{})
	f.Add([]byte(trailerMagic))
	f.Add(append([]byte("code"), newTrailer(Key{Fingerprint: "settings"}, []byte("code")).encode()...))
	f.Fuzz(func(t *testing.T, file []byte) {
		parsed, err := readTrailer(bytes.NewReader(file), int64(len(file)))
		if err == nil && !bytes.Equal(file[parsed.size:], parsed.encode()) {
			t.Errorf("%+v does not encode to the bytes that it was read from", parsed)
		}
	})
}
