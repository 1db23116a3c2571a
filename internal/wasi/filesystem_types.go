package wasi

import (
	"errors"
	"hash/maphash"
	"io"
	"io/fs"
	"syscall"
	"unicode/utf8"

	"github.com/runner/runner/internal/exchange"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/wit"
)

func filesystemTypes() iface {
	const method = "[method]descriptor."
	sync := func(h *Host, d *descriptor) error { return fsError(h.syncFile(d.File)) }
	return iface{
		name:      "wasi:filesystem/types" + version,
		resources: map[string]uint32{"descriptor": typeDescriptor, "directory-entry-stream": typeDirectoryEntryStream},
		functions: wit.AllFallible[fileErrorCode](map[string]any{
			method + "read-via-stream":     (*descriptor).readViaStream,
			method + "write-via-stream":    (*descriptor).writeViaStream,
			method + "append-via-stream":   func(d *descriptor) (*outputStream, error) { return d.outputStream(d.Append) },
			method + "advise":              func(d *descriptor, _, _ uint64, _ advice) error { return fsError(d.Can(!d.Read)) },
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
			method + "stat-at": func(d *descriptor, flags pathFlags, path string) (descriptorStat, error) {
				return describe(d.StatAt(path, flags.follows()))
			},
			method + "metadata-hash-at": func(d *descriptor, flags pathFlags, path string) (metadataHash, error) {
				return hashMetadata(d.StatAt(path, flags.follows()))
			},
			"[method]directory-entry-stream.read-directory-entry": (*directoryEntryStream).next,

			"filesystem-error-code": filesystemErrorCode,
		}),
	}
}

type descriptor struct {
	*sandboxfs.File
	syncFlags descriptorFlags // as it was opened
}

func (*descriptor) ResourceType() uint32 { return typeDescriptor }
func (d *descriptor) drop()              { d.Close() }

func (h *Host) syncFile(file *sandboxfs.File) (err error) {
	h.Block(func() { err = file.Sync() })
	return err
}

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

func (d *descriptor) readViaStream(h *Host, offset uint64) (*inputStream, error) {
	if err := d.Can(false); err != nil {
		return nil, fsError(err)
	}
	file := d.Share()
	src := h.Immediate(&fileReader{file, offset})
	return &inputStream{source: src, release: func() { src.Close(); file.Close() }}, nil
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
	sink := sinkFunc(func(p []byte) error { return streamCause(write(p)) })
	return &outputStream{sink: sink, release: d.Share().Close}, nil
}

func (d *descriptor) getFlags() (descriptorFlags, error) {
	flags := d.syncFlags
	for flag, set := range map[descriptorFlags]bool{mayRead: d.Read, mayWrite: d.Write, mayMutateDirectory: d.IsFolder() && d.Mutable} {
		if set {
			flags |= flag
		}
	}
	return flags, nil
}

func (d *descriptor) getType() (descriptorType, error) {
	stat, err := describe(d.Stat())
	return stat.Type, err
}

func (d *descriptor) setTimes(accessed, modified newTimestamp) error {
	return fsError(d.SetTimes(accessed.time(), modified.time()))
}

func (d *descriptor) setTimesAt(flags pathFlags, path string, accessed, modified newTimestamp) error {
	return fsError(d.SetTimesAt(path, flags.follows(), accessed.time(), modified.time()))
}

type fileBytes struct {
	Data  []byte
	AtEnd bool
}

func (d *descriptor) read(length, offset uint64) (fileBytes, error) {
	data := make([]byte, min(length, exchange.ChunkSize))
	n, err := d.ReadAt(data, offset)
	return fileBytes{data[:n], n < len(data)}, fsError(err)
}

func (d *descriptor) write(data wit.View, offset uint64) (uint64, error) {
	return length(data, fsError(d.WriteAt(data, offset)))
}

func (d *descriptor) linkAt(flags pathFlags, path string, to *descriptor, newPath string) error {
	return fsError(d.Link(path, flags.follows(), to.File, newPath))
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

func (d *descriptor) openAt(lookup pathFlags, path string, open openFlags, flags descriptorFlags) (*descriptor, error) {
	syncFlags := flags & anySync
	file, err := d.Open(path, sandboxfs.OpenOptions{
		Follow: lookup.follows(), Sync: syncFlags != 0,
		Create: open&openCreate != 0, Folder: open&openDirectory != 0,
		Exclusive: open&openExclusive != 0, Truncate: open&openTruncate != 0,
		Read: flags&mayRead != 0, Write: flags&mayWrite != 0,
	})
	return &descriptor{file, syncFlags}, fsError(err)
}

func (d *descriptor) isSameObject(other *descriptor) bool {
	a, errA := hashMetadata(d.Stat())
	b, errB := hashMetadata(other.Stat())
	return errA == nil && errB == nil && a == b
}

type descriptorStat struct {
	Type     descriptorType       `wit:"type"`
	Links    uint64               `wit:"link-count"`
	Size     uint64               `wit:"size"`
	Accessed wit.Option[datetime] `wit:"data-access-timestamp"`
	Modified wit.Option[datetime] `wit:"data-modification-timestamp"`
	Changed  wit.Option[datetime] `wit:"status-change-timestamp"`
}

// fileTypeOf returns a type as 0.2 names it and as preview 1 numbers it.
func fileTypeOf(mode fs.FileMode) (descriptorType, uint8) {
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
	Type descriptorType `wit:"type"`
	Name string         `wit:"name"`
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

func filesystemErrorCode(e *ioError) wit.Option[fileErrorCode] {
	_, isFileError := errors.AsType[syscall.Errno](e.cause)
	return wit.Option[fileErrorCode]{Value: fileErrorOf(e.cause).code, Some: isFileError}
}
