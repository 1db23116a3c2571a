package p3

import (
	"slices"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/wasm/abi"
	"github.com/runner/runner/internal/wasm/wit"
)

func filesystem() []Interface {
	const method = "[method]descriptor."
	functions := map[string]any{
		method + "read-via-stream":   readViaStream,
		method + "write-via-stream":  writeViaStream,
		method + "append-via-stream": func(h *Host, d *wasi.Descriptor, data bytes) fileEnd { return writeFile(h, data, d.Appender) },
		method + "read-directory":    readDirectory,
	}
	for name, fn := range wasi.DescriptorFunctions[descriptorType, instant]() {
		functions[name] = wit.Async(wit.Fallible[fileErrorCode](fn))
	}
	return []Interface{
		{Name: "wasi:filesystem/types" + Release, Resources: map[string]uint32{"descriptor": wasi.TypeDescriptor}, Functions: functions},
		wasi.Preopens(Release),
	}
}

type fileErrorCode wit.Variant

const notIn03 = "would-block"

func (fileErrorCode) Cases() []wit.Variant {
	return WithOther(slices.DeleteFunc(wasi.FileErrorNames(), func(name string) bool { return name == notIn03 })...)
}

func fileError(err error) fileErrorCode {
	name := wasi.FileError(err).Error()
	return fileErrorCode(caseOrOther(name, name != notIn03))
}

type descriptorType wit.Variant

func (descriptorType) Cases() []wit.Variant { return WithOther(wasi.FileTypeNames()...) }

func (descriptorType) Named(name string) descriptorType {
	return descriptorType(caseOrOther(name, name != "unknown"))
}

type (
	fileEnd        = wit.Future[wit.Result[wit.Unit, fileErrorCode]]
	directoryEntry = wasi.DirectoryEntry[descriptorType]
)

func readViaStream(h *Host, d *wasi.Descriptor, offset uint64) Reading[uint8, fileErrorCode] {
	source, release, err := d.ReaderAt(h, offset)
	if err != nil {
		return FailedReading[uint8](h, err, fileError)
	}
	f := &feed{source: source, release: release}
	return Reading[uint8, fileErrorCode]{f.stream(h), Report(h, &f.end, fileError)}
}

func writeViaStream(h *Host, d *wasi.Descriptor, data bytes, offset uint64) fileEnd {
	return writeFile(h, data, func() (wasi.Sink, func(), error) { return d.WriterAt(offset) })
}

func writeFile(h *Host, data bytes, open func() (wasi.Sink, func(), error)) fileEnd {
	var end Outcome
	if sink, release, err := open(); err != nil {
		data.Drop()
		end.Settle(err)
	} else {
		drain(h, data, sink, func(err error) {
			release()
			end.Settle(err)
		})
	}
	return Report(h, &end, fileError)
}

func readDirectory(h *Host, d *wasi.Descriptor) Reading[directoryEntry, fileErrorCode] {
	folder, err := d.List()
	if err != nil {
		return FailedReading[directoryEntry](h, err, fileError)
	}
	var end Outcome
	c := &abi.Channel{}
	h.Store.Spawn(func() abi.Progress {
		progress, err := listInto(c, folder)
		if progress == abi.Done {
			folder.Close()
			end.Settle(err)
			c.Drop()
		}
		return progress
	}, c)
	return Reading[directoryEntry, fileErrorCode]{wit.Stream[directoryEntry]{Channel: c}, Report(h, &end, fileError)}
}

// listInto gives a read one entry.
func listInto(c *abi.Channel, folder *sandboxfs.File) (abi.Progress, error) {
	buffer, isRead := c.Parked()
	switch {
	case c.IsDropped():
		return abi.Done, nil
	case !isRead:
		return abi.Stuck, nil
	case buffer.Len > 0:
		entry, err := wasi.NextEntry[descriptorType](folder)
		if !entry.Some {
			return abi.Done, err
		}
		wit.Lower(buffer.At(0), entry.Value)
	}
	c.Complete(min(buffer.Len, 1))
	return abi.Moved, nil
}
