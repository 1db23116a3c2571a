package wasi

import (
	"hash/maphash"
	"io"
	"syscall"
	"unicode/utf8"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

// DescriptorFunctions returns the methods of descriptor that 0.2 and 0.3 both have,
// given a version's types for a kind of file and for a time. They fail with a [wit.Case].
func DescriptorFunctions[Kind FileType[Kind], When Instant[When]]() map[string]any {
	const method = "[method]descriptor."
	sync := func(h *Host, d *Descriptor) error { return FileError(h.SyncFile(d.File)) }
	return map[string]any{
		method + "advise":              (*Descriptor).advise,
		method + "sync":                sync,
		method + "sync-data":           sync,
		method + "get-flags":           (*Descriptor).getFlags,
		method + "set-size":            func(d *Descriptor, size uint64) error { return FileError(d.Truncate(size)) },
		method + "create-directory-at": func(d *Descriptor, path string) error { return FileError(d.Mkdir(path)) },
		method + "remove-directory-at": func(d *Descriptor, path string) error { return FileError(d.Rmdir(path)) },
		method + "unlink-file-at":      func(d *Descriptor, path string) error { return FileError(d.Unlink(path)) },
		method + "symlink-at":          func(d *Descriptor, target, path string) error { return FileError(d.Symlink(target, path)) },
		method + "link-at":             (*Descriptor).linkAt,
		method + "rename-at":           (*Descriptor).renameAt,
		method + "readlink-at":         (*Descriptor).readlinkAt,
		method + "open-at":             (*Descriptor).openAt,
		method + "is-same-object":      (*Descriptor).isSameObject,
		method + "metadata-hash":       func(d *Descriptor) (metadataHash, error) { return hashMetadata(d.Stat()) },
		method + "metadata-hash-at": func(d *Descriptor, flags pathFlags, path string) (metadataHash, error) {
			return hashMetadata(d.StatAt(path, flags.follows()))
		},
		method + "get-type": func(d *Descriptor) (Kind, error) {
			stat, err := describe[Kind, When](d.Stat())
			return stat.Type, err
		},
		method + "stat": func(d *Descriptor) (descriptorStat[Kind, When], error) { return describe[Kind, When](d.Stat()) },
		method + "stat-at": func(d *Descriptor, flags pathFlags, path string) (descriptorStat[Kind, When], error) {
			return describe[Kind, When](d.StatAt(path, flags.follows()))
		},
		method + "set-times": func(d *Descriptor, accessed, modified newTimestamp[When]) error {
			return FileError(d.SetTimes(accessed.time(), modified.time()))
		},
		method + "set-times-at": func(d *Descriptor, flags pathFlags, path string, accessed, modified newTimestamp[When]) error {
			return FileError(d.SetTimesAt(path, flags.follows(), accessed.time(), modified.time()))
		},
	}
}

// A Descriptor is an open file or folder.
type Descriptor struct {
	*sandboxfs.File
	asked descriptorFlags  // as it was opened
	grant *sandboxfs.Grant // nil unless it is a granted folder itself
}

// ResourceType implements [abi.Resource].
func (*Descriptor) ResourceType() uint32 { return TypeDescriptor }

// Drop closes it.
func (d *Descriptor) Drop() { d.Close() }

// SyncFile writes the file through to storage. The guest counts as waiting meanwhile, so that another can use its
// core.
func (h *Host) SyncFile(file *sandboxfs.File) (err error) {
	h.Block("a file to be synced", func() { err = file.Sync() })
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

// ReaderAt keeps the file open until release is called.
func (d *Descriptor) ReaderAt(h *Host, offset uint64) (_ exchange.Source, release func(), _ error) {
	if err := d.Can(false); err != nil {
		return nil, nil, FileError(err)
	}
	file := d.Share()
	source := h.Immediate(&fileReader{file, offset})
	return source, func() { source.Close(); file.Close() }, nil
}

// WriterAt is like [Descriptor.ReaderAt].
func (d *Descriptor) WriterAt(offset uint64) (_ Sink, release func(), _ error) {
	return d.writer(func(p []byte) error {
		offset += uint64(len(p))
		return d.WriteAt(p, offset-uint64(len(p)))
	})
}

// Appender is like [Descriptor.ReaderAt].
func (d *Descriptor) Appender() (_ Sink, release func(), _ error) { return d.writer(d.Append) }

func (d *Descriptor) writer(write func([]byte) error) (_ Sink, release func(), _ error) {
	if err := d.Can(true); err != nil {
		return nil, nil, FileError(err)
	}
	return sinkFunc(func(p []byte) error { return streamCause(write(p)) }), d.Share().Close, nil
}

func (d *Descriptor) advise(_, _ uint64, _ advice) error {
	if d.IsFolder() {
		return FileError(syscall.EBADF)
	}
	return nil
}

func (d *Descriptor) getFlags() (descriptorFlags, error) {
	flags := d.asked & anySync
	mutates := d.IsFolder() && d.Mutable && d.asked&mayMutateDirectory != 0
	for flag, set := range map[descriptorFlags]bool{mayRead: d.Read, mayWrite: d.Write, mayMutateDirectory: mutates} {
		if set {
			flags |= flag
		}
	}
	return flags, nil
}

func (d *Descriptor) linkAt(flags pathFlags, path string, to *Descriptor, newPath string) error {
	return FileError(d.Link(path, flags.follows(), to.File, newPath))
}

func (d *Descriptor) renameAt(path string, to *Descriptor, newPath string) error {
	return FileError(d.Rename(path, to.File, newPath))
}

func (d *Descriptor) readlinkAt(path string) (string, error) {
	target, err := d.Readlink(path)
	if !utf8.ValidString(target) {
		err = syscall.EILSEQ
	}
	return target, FileError(err)
}

func (d *Descriptor) openAt(lookup pathFlags, path string, open openFlags, flags descriptorFlags) (*Descriptor, error) {
	file, err := d.Open(path, sandboxfs.OpenOptions{
		Follow: lookup.follows(), Sync: flags&anySync != 0,
		Create: open&openCreate != 0, Folder: open&openDirectory != 0,
		Exclusive: open&openExclusive != 0, Truncate: open&openTruncate != 0,
		Read: flags&mayRead != 0 || flags&mayWrite == 0, Write: flags&mayWrite != 0 || open&openCreate != 0,
	})
	return &Descriptor{File: file, asked: flags}, FileError(err)
}

func (d *Descriptor) isSameObject(other *Descriptor) bool {
	a, errA := hashMetadata(d.Stat())
	b, errB := hashMetadata(other.Stat())
	return errA == nil && errB == nil && a == b
}

type metadataHash struct {
	Lower uint64 `wit:"lower"`
	Upper uint64 `wit:"upper"`
}

var metadataSeeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// hashMetadata covers the file's identity only: libc uses it as an inode number.
func hashMetadata(s sandboxfs.Stat, err error) (metadataHash, error) {
	identity := [2]uint64{s.Device, s.Inode}
	return metadataHash{maphash.Comparable(metadataSeeds[0], identity), maphash.Comparable(metadataSeeds[1], identity)}, FileError(err)
}

// List opens the folder again, for [NextEntry].
func (d *Descriptor) List() (*sandboxfs.File, error) {
	folder, err := d.Open(".", sandboxfs.OpenOptions{Folder: true})
	return folder, FileError(err)
}

// A DirectoryEntry is a name in a folder.
type DirectoryEntry[Kind any] struct {
	Type Kind   `wit:"type"`
	Name string `wit:"name"`
}

// NextEntry returns none at the end.
func NextEntry[Kind FileType[Kind]](folder *sandboxfs.File) (next wit.Option[DirectoryEntry[Kind]], _ error) {
	entry, err := folder.NextEntry()
	if entry != nil && !utf8.ValidString(entry.Name()) {
		entry, err = nil, syscall.EILSEQ
	}
	if entry == nil {
		return next, FileError(err)
	}
	return wit.Some(DirectoryEntry[Kind]{kindOf[Kind](entry.Type()), entry.Name()}), nil
}
