package sandboxfs

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
)

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// grant opens a folder with links that lead out of it, to a secret beside it.
func grant(t *testing.T, readOnly bool) (folder *File, top string) {
	top = t.TempDir()
	get(0, os.CopyFS(top, fstest.MapFS{"granted/sub/file": {Data: []byte("inside")}, "secret/file": {Data: []byte("secret")}}))
	for link, target := range map[string]string{"in": "sub/file", "up": "..", "out": "../secret", "absolute": top + "/secret", "dangling": "../secret/new", "loop": "loop"} {
		get(0, os.Symlink(target, filepath.Join(top, "granted", link)))
	}
	session := &Session{}
	t.Cleanup(session.Close)
	return get(session.OpenGrant(Grant{Host: top + "/granted", ReadOnly: readOnly})), top
}

func describe(folder string) string {
	var text strings.Builder
	get(0, filepath.Walk(folder, func(path string, info os.FileInfo, err error) error {
		fmt.Fprintln(&text, path, info.Mode(), info.Size(), info.ModTime(), info.Sys().(*syscall.Stat_t).Nlink)
		return err
	}))
	return text.String()
}

// tryAtRandom does seeded operations on paths that are made to lead out, and returns how many succeeded.
func tryAtRandom(t *testing.T, folder *File, seed uint64) (succeeded int) {
	random, names := rand.New(rand.NewPCG(seed, 0)), strings.Fields(".. . sub file in up out absolute dangling loop secret new /")
	path := func() string {
		parts := make([]string, 1+random.IntN(3))
		for i := range parts {
			parts[i] = names[random.IntN(len(names))]
		}
		return strings.Join(parts, "/")
	}
	open := func(options OpenOptions) error {
		file, err := folder.Open(path(), options)
		if err != nil {
			return err
		}
		defer file.Close()
		content := make([]byte, 6)
		if _, _ = file.ReadAt(content, 0); string(content) == "secret" {
			t.Errorf("seed %d: the secret was read", seed)
		}
		_ = file.Append([]byte("x"))
		return nil
	}
	operations := []func() error{
		func() error { return open(OpenOptions{Follow: true, Read: true}) },
		func() error { return open(OpenOptions{Follow: true, Create: true, Write: true, Truncate: true}) },
		func() error { return folder.Mkdir(path()) },
		func() error { return folder.Rmdir(path()) },
		func() error { return folder.Unlink(path()) },
		func() error { return folder.Symlink(path(), path()) },
		func() error { return folder.Rename(path(), folder, path()) },
		func() error { return folder.Link(path(), false, folder, path()) },
	}
	for range 500 {
		if operations[random.IntN(len(operations))]() == nil {
			succeeded++
		}
	}
	return succeeded
}

func TestNothingReachesOutsideAGrantOrChangesAReadOnlyOne(t *testing.T) {
	for seed := range uint64(20) {
		readOnly := seed%2 == 0
		folder, top := grant(t, readOnly)
		protected := top + "/secret"
		if readOnly {
			protected = top
		}
		before := describe(protected)
		if tryAtRandom(t, folder, seed) == 0 || describe(protected) != before || len(get(os.ReadDir(top))) != 2 {
			t.Errorf("seed %d: nothing worked, or this changed:\n%s\nto:\n%s", seed, before, describe(protected))
		}
	}
}

func TestOpenSaysWhyNot(t *testing.T) {
	folder, top := grant(t, false)
	get(0, syscall.Mkfifo(top+"/granted/pipe", 0o644))
	for _, c := range []struct {
		path    string
		options OpenOptions
		want    syscall.Errno
	}{
		{"absent", OpenOptions{}, syscall.ENOENT},
		{"in", OpenOptions{}, syscall.ELOOP},
		{"loop", OpenOptions{Follow: true}, syscall.ELOOP},
		{"sub", OpenOptions{Write: true}, syscall.EISDIR},
		{"sub/file", OpenOptions{Folder: true}, syscall.ENOTDIR},
		{"sub/file", OpenOptions{Create: true, Exclusive: true}, syscall.EEXIST},
		{"out/file", OpenOptions{}, syscall.EPERM},
		{"pipe", OpenOptions{}, syscall.EPERM},
	} {
		if _, err := folder.Open(c.path, c.options); err == nil || Errno(err) != c.want {
			t.Errorf("%s with %+v: got %v, want %v", c.path, c.options, err, c.want)
		}
	}
}

func TestOpenFilesAreLimitedAndAClosedOneMakesRoom(t *testing.T) {
	folder, _ := grant(t, true)
	var last *File
	for range MaxOpen - 1 {
		last = get(folder.Open("sub/file", OpenOptions{}))
	}
	isFull := func() bool {
		_, err := folder.Open("sub", OpenOptions{})
		return err == syscall.EMFILE
	}
	if last.Share().Close(); !isFull() {
		t.Error("there is room past the limit")
	}
	if last.Close(); isFull() {
		t.Error("closing made no room")
	}
}
