package image

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

func manyLayers(count int) (layers []*layer) {
	for n := range count {
		layers = append(layers, &layer{about: fmt.Sprint("code ", n), weight: int64(n), files: []file{fileOf(fmt.Sprint("/app/", n), nil)}})
	}
	return layers
}

func TestSmallLayersAreMergedOnlyPastTheLimit(t *testing.T) {
	for _, c := range []struct{ count, limit int }{{97, 97}, {98, 97}, {1000, 97}, {5, 1}, {5, 2}} {
		all := manyLayers(c.count)
		layers, err := withinLimit(all, c.limit)
		if err != nil || len(layers) > c.limit || c.count <= c.limit && !slices.Equal(layers, all) {
			t.Errorf("%+v: got %d layers, %v", c, len(layers), err)
		}
		files := map[string]bool{}
		for _, l := range layers {
			for _, f := range l.files {
				files[f.path] = true
			}
		}
		if len(files) != c.count || c.limit > 1 && !slices.Contains(layers, all[c.count-1]) {
			t.Errorf("%+v: %d files are left, or the largest layer was merged", c, len(files))
		}
	}
	if _, err := withinLimit(manyLayers(1), 0); err == nil {
		t.Error("a base with no room was accepted")
	}
}

func TestAnEditChangesAtMostTwoMergedLayers(t *testing.T) {
	digests := func(all []*layer) (digests []string) {
		layers, _ := withinLimit(all, 97)
		for _, l := range layers {
			if err := l.measure(t.Context()); err != nil {
				t.Fatal(err)
			}
			digests = append(digests, l.diffID.String())
		}
		return digests
	}
	edited := manyLayers(500)
	edited[7] = &layer{about: "code of the edit", weight: 7, files: []file{fileOf("/app/edited", nil)}}
	before := digests(manyLayers(500))
	if changed := slices.DeleteFunc(digests(edited), func(d string) bool { return slices.Contains(before, d) }); len(changed) < 1 || len(changed) > 2 {
		t.Errorf("%d layers have changed", len(changed))
	}
}

func TestALayerIsATarInOrderWithNothingOfThisMachine(t *testing.T) {
	program := fileOf("/runner", []byte("code"))
	program.isExecutable = true
	l := &layer{files: []file{program, fileOf("/app/b/é", []byte("text")), {path: "/app/data", owner: serverUser}, fileOf("/app/a", nil)}}
	if err := l.measure(t.Context()); err != nil {
		t.Fatal(err)
	}
	if err := l.materialize(t.Context()); err != nil {
		t.Fatal(err)
	}
	defer l.compressed.Close()
	blob, _ := io.ReadAll(l.content())
	stream, err := gzip.NewReader(bytes.NewReader(blob))
	if err != nil || l.blob.Digest != l.blob.Digest.Algorithm().FromBytes(blob) {
		t.Fatalf("the blob is not what its descriptor says: %v", err)
	}
	var listing []string
	archive := tar.NewReader(stream)
	for header, err := archive.Next(); err == nil; header, err = archive.Next() {
		listing = append(listing, fmt.Sprintf("%s %o %d%s %d", header.Name, header.Mode, header.Uid, header.Uname, header.ModTime.Unix()))
	}
	const want = "app/ 755 0 0, app/a 644 0 0, app/b/ 755 0 0, app/b/é 644 0 0, app/data/ 755 65532 0, runner 755 0 0"
	if got := strings.Join(listing, ", "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestALayerRefusesWhatWouldNotArriveAsItIs(t *testing.T) {
	whiteout := &layer{files: []file{fileOf("/app/static/0/.wh.index.html", nil)}}
	if err := whiteout.measure(t.Context()); err == nil || !strings.Contains(err.Error(), ".wh.index.html") {
		t.Errorf("a name that deletes a file: %v", err)
	}
	text := []byte("before")
	changing := &layer{files: []file{fileOf("/app/a", text)}}
	if err := changing.measure(t.Context()); err != nil {
		t.Fatal(err)
	}
	copy(text, "after")
	err := changing.materialize(t.Context())
	defer changing.compressed.Close()
	if err == nil || !strings.Contains(err.Error(), "has changed") {
		t.Errorf("a file that changes: %v", err)
	}
}
