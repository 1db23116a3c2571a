package p1

import (
	"cmp"
	"encoding/binary"
	"io"
	"io/fs"
	"math"
	"syscall"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
)

const (
	flagAppend   = 1 << 0
	flagsSync    = 1<<1 | 1<<3 | 1<<4
	rightRead    = 1 << 1
	rightSeek    = 1 << 2
	rightTell    = 1 << 5
	rightWrite   = 1 << 6
	rightSetSize = 1 << 22
	// Rights cannot be narrowed. Like wasmtime, a folder says so by lacking this one.
	rightSetSizeAt = 1 << 19
	allRights      = 1<<30 - 1
	maxVectors     = 1024
)

// An openFile is what a preview 1 descriptor names: a stream, a file or a grant.
type openFile struct {
	input    exchange.Source
	output   wasi.Sink
	grant    *sandboxfs.Grant
	file     *sandboxfs.File // for a grant, opened on first use
	offset   uint64
	flags    uint16
	listing  listing
	terminal bool
	// isInherited says that the guest started with it, as the descriptor firstNumber.
	isInherited bool
	firstNumber int
}

func (p *Script) file(descriptor uint32) *openFile {
	if uint64(descriptor) >= uint64(len(p.files)) {
		return nil
	}
	return p.files[descriptor]
}

// withDescriptor looks up the descriptor in the first argument.
func withDescriptor(run func(call, *openFile) errno) func(call) errno {
	return func(c call) errno {
		f := c.file(c.u32(0))
		if f == nil {
			return errnoBadFile
		}
		return run(c, f)
	}
}

// fileAt returns the file or folder, not stream, whose descriptor is in arg.
func (c call) fileAt(arg int) (*openFile, error) {
	f := c.file(c.u32(arg))
	if f != nil && f.grant != nil && f.file == nil {
		f.file = c.OpenGrant(*f.grant)
	}
	if f == nil || f.file == nil {
		return nil, syscall.EBADF
	}
	return f, nil
}

func withFile(arg int, run func(call, *openFile) error) func(call) errno {
	return func(c call) errno {
		f, err := c.fileAt(arg)
		if err == nil {
			err = run(c, f)
		}
		return errnoOf(err)
	}
}

func descriptorFuncs() []preview1Func {
	sync := withFile(0, func(c call, f *openFile) error { return c.SyncFile(f.file) })
	return []preview1Func{
		{"fd_advise", "iIIi", withFile(0, func(_ call, f *openFile) error { return f.file.Can(!f.file.Read) })},
		{"fd_allocate", "iII", withFile(0, func(_ call, f *openFile) error { return cmp.Or[error](f.file.Can(true), syscall.ENOTSUP) })},
		{"fd_close", "i", withDescriptor(func(c call, f *openFile) errno { return c.replace(c.u32(0), nil) })},
		{"fd_datasync", "i", sync},
		{"fd_sync", "i", sync},
		{"fd_fdstat_get", "ii", withDescriptor(call.fdstat)},
		{"fd_fdstat_set_flags", "ii", withFile(0, func(c call, f *openFile) error { f.flags = uint16(c.u32(1)); return nil })},
		{"fd_fdstat_set_rights", "iII", withDescriptor(func(call, *openFile) errno { return errnoUnsupported })},
		{"fd_filestat_get", "ii", withDescriptor(call.filestat)},
		{"fd_filestat_set_size", "iI", withFile(0, func(c call, f *openFile) error { return f.file.Truncate(c.args[1]) })},
		{"fd_filestat_set_times", "iIIi", withFile(0, func(c call, f *openFile) error { return c.setTimes(1, f.file.SetTimes) })},
		{"fd_pread", "iiiIi", withFile(0, func(c call, f *openFile) error { return c.readFile(f, new(c.args[3]), 4) })},
		{"fd_pwrite", "iiiIi", withFile(0, func(c call, f *openFile) error { return c.writeFile(f, new(c.args[3]), false, 4) })},
		{"fd_prestat_get", "ii", withDescriptor(call.prestat)},
		{"fd_prestat_dir_name", "iii", withDescriptor(call.prestatName)},
		{"fd_read", "iiii", withDescriptor(call.read)},
		{"fd_write", "iiii", withDescriptor(call.write)},
		{"fd_readdir", "iiiIi", withFile(0, call.readdir)},
		{"fd_renumber", "ii", withDescriptor(call.renumber)},
		{"fd_seek", "iIii", withDescriptor(func(c call, f *openFile) errno { return c.seek(f, int64(c.args[1]), c.u32(2), 3) })},
		{"fd_tell", "ii", withDescriptor(func(c call, f *openFile) errno { return c.seek(f, 0, io.SeekCurrent, 1) })},
	}
}

// replace closes a descriptor and gives its number to another file, or to none.
func (c call) replace(descriptor uint32, with *openFile) errno {
	old := c.files[descriptor]
	if old.file != nil {
		old.file.Close()
	}
	old.listing.close()
	c.files[descriptor] = with
	return errnoOK
}

func (c call) renumber(f *openFile) errno {
	from, to := c.u32(0), c.u32(1)
	if c.file(to) == nil {
		return errnoBadFile
	}
	if from == to {
		return errnoOK
	}
	c.files[from] = nil
	return c.replace(to, f)
}

func (c call) fdstat(f *openFile) errno {
	mode, rights := fs.ModeIrregular, uint64(allRights)
	if f.terminal { // This, and no right to seek, is what isatty looks for.
		mode = fs.ModeDevice | fs.ModeCharDevice
	}
	switch {
	case f.input != nil:
		rights &^= rightWrite | rightSeek | rightTell
	case f.output != nil:
		rights &^= rightRead | rightSeek | rightTell
	case f.grant != nil || f.file.IsFolder():
		mode, rights = fs.ModeDir, rights&^(rightRead|rightWrite|rightSeek|rightSetSize|rightSetSizeAt)
	default:
		mode = 0
		if !f.file.Read {
			rights &^= rightRead
		}
		if !f.file.Write {
			rights &^= rightWrite
		}
	}
	out := c.at(1, 24)
	clear(out)
	_, out[0] = wasi.FileTypeOf(mode)
	binary.LittleEndian.PutUint16(out[2:], f.flags)
	binary.LittleEndian.PutUint64(out[8:], rights)
	binary.LittleEndian.PutUint64(out[16:], allRights)
	return errnoOK
}

func (c call) filestat(f *openFile) errno {
	if f.input != nil || f.output != nil {
		clear(c.at(1, 64))
		return errnoOK
	}
	return withFile(0, func(c call, f *openFile) error { return c.putStat(1)(f.file.Stat()) })(c)
}

func (c call) putStat(arg int) func(sandboxfs.Stat, error) error {
	return func(s sandboxfs.Stat, err error) error {
		if err != nil {
			return err
		}
		_, kind := wasi.FileTypeOf(s.Type)
		_, err = binary.Encode(c.at(arg, 64), binary.LittleEndian, []uint64{
			s.Device, s.Inode, uint64(kind), s.Links, s.Size,
			uint64(s.Accessed.UnixNano()), uint64(s.Modified.UnixNano()), uint64(s.Changed.UnixNano()),
		})
		return err
	}
}

func (c call) prestat(f *openFile) errno {
	if f.grant == nil {
		return errnoBadFile
	}
	return c.setU64(1, uint64(len(f.grant.Guest))<<32) // a zero tag, then the length
}

func (c call) prestatName(f *openFile) errno {
	if f.grant == nil {
		return errnoBadFile
	}
	if copy(c.bytes(1), f.grant.Guest) < len(f.grant.Guest) {
		return errnoNameTooLong
	}
	return errnoOK
}

// transfer calls move on each buffer of the vector in arguments 1 and 2 until
// one falls short, and stores the total at the address in totalArg.
func (c call) transfer(totalArg int, move func(buffer []byte) (int, error)) error {
	vector, total := c.at(1, 8*uint64(min(c.u32(2), maxVectors))), 0
	for ; len(vector) > 0; vector = vector[8:] {
		buffer := within(c.memory, binary.LittleEndian.Uint32(vector), uint64(binary.LittleEndian.Uint32(vector[4:])))
		if total+len(buffer) > math.MaxInt32 {
			break
		}
		if len(buffer) == 0 {
			continue
		}
		if len(buffer) > exchange.ChunkSize { // One call may name a thousand large buffers.
			c.Tick()
		}
		n, err := move(buffer)
		if err != nil && total == 0 {
			return err
		}
		if total += n; n < len(buffer) {
			break
		}
	}
	c.setU32(totalArg, total)
	return nil
}

func (c call) read(f *openFile) errno {
	if f.input == nil {
		return withFile(0, func(c call, f *openFile) error { return c.readFile(f, &f.offset, 3) })(c)
	}
	first := true
	return errnoOf(c.transfer(3, func(buffer []byte) (int, error) {
		if first {
			f.input.Await()
		}
		first = false
		data, err := f.input.Take(len(buffer))
		if err != nil && err != io.EOF {
			return 0, syscall.EIO
		}
		return copy(buffer, data), nil
	}))
}

func (c call) readFile(f *openFile, offset *uint64, totalArg int) error {
	return c.transfer(totalArg, func(buffer []byte) (int, error) {
		n, err := f.file.ReadAt(buffer, *offset)
		*offset += uint64(n)
		return n, err
	})
}

func (c call) write(f *openFile) errno {
	if f.output == nil {
		return withFile(0, func(c call, f *openFile) error { return c.writeFile(f, &f.offset, f.flags&flagAppend != 0, 3) })(c)
	}
	return errnoOf(c.transfer(3, func(buffer []byte) (int, error) {
		if c.WriteAll(f.output, buffer) != nil {
			return 0, syscall.EPIPE
		}
		return len(buffer), nil
	}))
}

func (c call) writeFile(f *openFile, offset *uint64, atEnd bool, totalArg int) error {
	return c.transfer(totalArg, func(buffer []byte) (int, error) {
		if atEnd {
			if err := f.file.Append(buffer); err != nil {
				return 0, err
			}
			stat, err := f.file.Stat()
			*offset = stat.Size
			return len(buffer), err
		}
		if err := f.file.WriteAt(buffer, *offset); err != nil {
			return 0, err
		}
		*offset += uint64(len(buffer))
		return len(buffer), nil
	})
}

func (c call) seek(f *openFile, delta int64, whence uint32, resultArg int) errno {
	if f.input != nil || f.output != nil {
		return errnoOf(syscall.ESPIPE)
	}
	if f.file == nil || f.file.IsFolder() {
		return errnoBadFile
	}
	var base uint64
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		base = f.offset
	case io.SeekEnd:
		stat, err := f.file.Stat()
		if err != nil {
			return errnoOf(err)
		}
		base = stat.Size
	default:
		return errnoInvalid
	}
	if int64(base)+delta < 0 {
		return errnoInvalid
	}
	f.offset = uint64(int64(base) + delta)
	return c.setU64(resultArg, f.offset)
}
