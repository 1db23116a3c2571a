package wasi

import (
	"errors"
	"hash/maphash"
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/wit"
)

func filesystemTypes() iface {
	const method = "[method]descriptor."
	sync := func(d *descriptor) error { return fsError(d.Sync()) }
	return iface{
		name:      "wasi:filesystem/types" + version,
		resources: map[string]uint32{"descriptor": typeDescriptor, "directory-entry-stream": typeDirectoryEntryStream},
		functions: map[string]any{
			method + "read-via-stream":     (*descriptor).readViaStream,
			method + "write-via-stream":    (*descriptor).writeViaStream,
			method + "append-via-stream":   func(d *descriptor) (*outputStream, error) { return d.outputStream(d.Append) },
			method + "advise":              func(d *descriptor, _, _ uint64, _ enum) error { return fsError(d.Can(!d.Read)) },
			method + "sync":                sync,
			method + "sync-data":           sync,
			method + "get-flags":           (*descriptor).getFlags,
			method + "get-type":            (*descriptor).getType,
			method + "set-size":            func(d *descriptor, size uint64) error { return fsError(d.Truncate(size)) },
			method + "set-times":           (*descriptor).setTimes,
			method + "set-times-at":        (*descriptor).setTimesAt,
			method + "read":                (*descriptor).read,
			method + "write":               (*descriptor).write,
			method + "read-directory":      (*descriptor).readDirectory,
			method + "create-directory-at": func(d *descriptor, path string) error { return fsError(d.Mkdir(path)) },
			method + "remove-directory-at": func(d *descriptor, path string) error { return fsError(d.Rmdir(path)) },
			method + "unlink-file-at":      func(d *descriptor, path string) error { return fsError(d.Unlink(path)) },
			method + "symlink-at":          func(d *descriptor, target, path string) error { return fsError(d.Symlink(target, path)) },
			method + "link-at":             (*descriptor).linkAt,
			method + "rename-at":           (*descriptor).renameAt,
			method + "readlink-at":         (*descriptor).readlinkAt,
			method + "open-at":             (*descriptor).openAt,
			method + "is-same-object":      (*descriptor).isSameObject,
			method + "stat":                func(d *descriptor) (descriptorStat, error) { return describe(d.Stat()) },
			method + "metadata-hash":       func(d *descriptor) (metadataHash, error) { return hashMetadata(d.Stat()) },
			method + "stat-at": func(d *descriptor, flags wit.Flags, path string) (descriptorStat, error) {
				return describe(d.StatAt(path, follows(flags)))
			},
			method + "metadata-hash-at": func(d *descriptor, flags wit.Flags, path string) (metadataHash, error) {
				return hashMetadata(d.StatAt(path, follows(flags)))
			},
			"[method]directory-entry-stream.read-directory-entry": (*directoryEntryStream).next,

			"filesystem-error-code": filesystemErrorCode,
		},
	}
}

type descriptor struct {
	*sandboxfs.File
	syncFlags wit.Flags // as it was opened
}

func (*descriptor) ResourceType() uint32 { return typeDescriptor }
func (d *descriptor) drop()              { d.Close() }

func follows(flags wit.Flags) bool { return slices.Contains(flags, "symlink-follow") }

type fileReader struct {
	file   *sandboxfs.File
	offset uint64
}

func (r *fileReader) Read(p []byte) (int, error) {
	n, err := r.file.ReadAt(p, r.offset)
	if r.offset += uint64(n); n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, streamCause(err)
}

func (d *descriptor) readViaStream(offset uint64) (*inputStream, error) {
	if err := d.Can(false); err != nil {
		return nil, fsError(err)
	}
	file := d.Share()
	src := &source{reader: &fileReader{file, offset}, kind: immediate}
	return &inputStream{source: src, release: func() { src.close(); file.Close() }}, nil
}

func (d *descriptor) writeViaStream(offset uint64) (*outputStream, error) {
	return d.outputStream(func(p []byte) error {
		offset += uint64(len(p))
		return d.WriteAt(p, offset-uint64(len(p)))
	})
}

func (d *descriptor) outputStream(write func([]byte) error) (*outputStream, error) {
	if err := d.Can(true); err != nil {
		return nil, fsError(err)
	}
	sink := sinkFunc(func(_ *host, p []byte) error { return streamCause(write(p)) })
	return &outputStream{sink: sink, release: d.Share().Close}, nil
}

func (d *descriptor) getFlags() (flags wit.Flags, _ error) {
	for name, set := range map[string]bool{"read": d.Read, "write": d.Write, "mutate-directory": d.IsFolder() && d.Mutable} {
		if set {
			flags = append(flags, name)
		}
	}
	return append(flags, d.syncFlags...), nil
}

func (d *descriptor) getType() (enum, error) {
	stat, err := describe(d.Stat())
	return stat.Type, err
}

// newTimestamp returns the zero time for no change.
func newTimestamp(v wit.Variant) time.Time {
	switch v.Case {
	case "now":
		return time.Now()
	case "timestamp":
		fields := v.Payload.([]any)
		return time.Unix(int64(fields[0].(uint64)), int64(fields[1].(uint64)))
	}
	return time.Time{}
}

func (d *descriptor) setTimes(accessed, modified wit.Variant) error {
	return fsError(d.SetTimes(newTimestamp(accessed), newTimestamp(modified)))
}

func (d *descriptor) setTimesAt(flags wit.Flags, path string, accessed, modified wit.Variant) error {
	return fsError(d.SetTimesAt(path, follows(flags), newTimestamp(accessed), newTimestamp(modified)))
}

type fileBytes struct {
	Data  []byte
	AtEnd bool
}

func (d *descriptor) read(length, offset uint64) (fileBytes, error) {
	data := make([]byte, min(length, chunkSize))
	n, err := d.ReadAt(data, offset)
	return fileBytes{data[:n], n < len(data)}, fsError(err)
}

func (d *descriptor) write(data []byte, offset uint64) (uint64, error) {
	return length(data, fsError(d.WriteAt(data, offset)))
}

func (d *descriptor) linkAt(flags wit.Flags, path string, to *descriptor, newPath string) error {
	return fsError(d.Link(path, follows(flags), to.File, newPath))
}

func (d *descriptor) renameAt(path string, to *descriptor, newPath string) error {
	return fsError(d.Rename(path, to.File, newPath))
}

func (d *descriptor) readlinkAt(path string) (string, error) {
	target, err := d.Readlink(path)
	if !utf8.ValidString(target) {
		err = syscall.EILSEQ
	}
	return target, fsError(err)
}

func (d *descriptor) openAt(pathFlags wit.Flags, path string, open, flags wit.Flags) (*descriptor, error) {
	syncFlags := slices.DeleteFunc(slices.Clone(flags), func(flag string) bool { return !strings.HasSuffix(flag, "-sync") })
	file, err := d.Open(path, sandboxfs.OpenOptions{
		Follow: follows(pathFlags), Sync: len(syncFlags) > 0,
		Create: slices.Contains(open, "create"), Folder: slices.Contains(open, "directory"),
		Exclusive: slices.Contains(open, "exclusive"), Truncate: slices.Contains(open, "truncate"),
		Read: slices.Contains(flags, "read"), Write: slices.Contains(flags, "write"),
	})
	return &descriptor{file, syncFlags}, fsError(err)
}

func (d *descriptor) isSameObject(other *descriptor) bool {
	a, errA := hashMetadata(d.Stat())
	b, errB := hashMetadata(other.Stat())
	return errA == nil && errB == nil && a == b
}

type descriptorStat struct {
	Type     enum                 `wit:"type"`
	Links    uint64               `wit:"link-count"`
	Size     uint64               `wit:"size"`
	Accessed wit.Option[datetime] `wit:"data-access-timestamp"`
	Modified wit.Option[datetime] `wit:"data-modification-timestamp"`
	Changed  wit.Option[datetime] `wit:"status-change-timestamp"`
}

// fileTypeOf returns a type as 0.2 names it and as preview 1 numbers it.
func fileTypeOf(mode fs.FileMode) (enum, uint8) {
	switch mode.Type() {
	case 0:
		return "regular-file", 4
	case fs.ModeDir:
		return "directory", 3
	case fs.ModeSymlink:
		return "symbolic-link", 7
	case fs.ModeDevice:
		return "block-device", 1
	case fs.ModeDevice | fs.ModeCharDevice:
		return "character-device", 2
	case fs.ModeSocket:
		return "socket", 6
	case fs.ModeNamedPipe:
		return "fifo", 0
	}
	return "unknown", 0
}

func describe(s sandboxfs.Stat, err error) (descriptorStat, error) {
	kind, _ := fileTypeOf(s.Type)
	return descriptorStat{
		kind, s.Links, s.Size,
		wit.Some(datetimeOf(s.Accessed)), wit.Some(datetimeOf(s.Modified)), wit.Some(datetimeOf(s.Changed)),
	}, fsError(err)
}

type metadataHash struct {
	Lower uint64 `wit:"lower"`
	Upper uint64 `wit:"upper"`
}

var metadataSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// hashMetadata covers the file's identity only: libc uses it as an inode number.
func hashMetadata(s sandboxfs.Stat, err error) (metadataHash, error) {
	identity := [2]uint64{s.Device, s.Inode}
	return metadataHash{maphash.Comparable(metadataSeeds[0], identity), maphash.Comparable(metadataSeeds[1], identity)}, fsError(err)
}

type directoryEntryStream struct{ folder *sandboxfs.File }

func (*directoryEntryStream) ResourceType() uint32 { return typeDirectoryEntryStream }
func (s *directoryEntryStream) drop()              { s.folder.Close() }

func (d *descriptor) readDirectory() (*directoryEntryStream, error) {
	folder, err := d.Open(".", sandboxfs.OpenOptions{Folder: true})
	return &directoryEntryStream{folder}, fsError(err)
}

type directoryEntry struct {
	Type enum   `wit:"type"`
	Name string `wit:"name"`
}

func (s *directoryEntryStream) next() (wit.Option[directoryEntry], error) {
	entry, err := s.folder.NextEntry()
	if entry != nil && !utf8.ValidString(entry.Name()) {
		entry, err = nil, syscall.EILSEQ
	}
	if entry == nil {
		return wit.Option[directoryEntry]{}, fsError(err)
	}
	kind, _ := fileTypeOf(entry.Type())
	return wit.Some(directoryEntry{kind, entry.Name()}), nil
}

func filesystemErrorCode(e *ioError) wit.Option[enum] {
	_, isFileError := errors.AsType[syscall.Errno](e.cause)
	return wit.Option[enum]{Value: fileErrorOf(e.cause).code, Some: isFileError}
}
