package p2

import (
	"errors"
	"maps"
	"syscall"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/wasm/wit"
)

func filesystem() []Interface {
	const method = "[method]descriptor."
	functions := map[string]any{
		method + "read-via-stream":   readViaStream,
		method + "write-via-stream":  func(d *wasi.Descriptor, offset uint64) (*OutputStream, error) { return fileOutput(d.WriterAt(offset)) },
		method + "append-via-stream": func(d *wasi.Descriptor) (*OutputStream, error) { return fileOutput(d.Appender()) },
		method + "read":              readFile,
		method + "write":             writeFile,
		method + "read-directory":    readDirectory,

		"[method]directory-entry-stream.read-directory-entry": (*directoryEntryStream).next,
		"filesystem-error-code":                               filesystemErrorCode,
	}
	maps.Copy(functions, wasi.DescriptorFunctions[descriptorType, datetime]())
	resources := map[string]uint32{"descriptor": wasi.TypeDescriptor, "directory-entry-stream": wasi.TypeDirectoryEntryStream}
	return []Interface{
		{Name: "wasi:filesystem/types" + Release, Resources: resources, Functions: wit.AllFallible[fileErrorCode](functions)},
		wasi.Preopens(Release),
	}
}

type fileErrorCode string

func (fileErrorCode) EnumCases() []string { return wasi.FileErrorNames() }

type descriptorType string

func (descriptorType) EnumCases() []string {
	return append([]string{"unknown"}, wasi.FileTypeNames()...)
}

func (descriptorType) Named(name string) descriptorType { return descriptorType(name) }

func readViaStream(h *Host, d *wasi.Descriptor, offset uint64) (*InputStream, error) {
	source, release, err := d.ReaderAt(h, offset)
	return &InputStream{source: source, release: release}, err
}

func fileOutput(sink wasi.Sink, release func(), err error) (*OutputStream, error) {
	return &OutputStream{sink: sink, release: release}, err
}

type fileBytes struct {
	Data  []byte
	AtEnd bool
}

func readFile(d *wasi.Descriptor, length, offset uint64) (fileBytes, error) {
	data := make([]byte, min(length, exchange.ChunkSize))
	n, err := d.ReadAt(data, offset)
	return fileBytes{data[:n], n < len(data)}, wasi.FileError(err)
}

func writeFile(d *wasi.Descriptor, data wit.View, offset uint64) (uint64, error) {
	return length(data, wasi.FileError(d.WriteAt(data, offset)))
}

type directoryEntryStream struct{ folder *sandboxfs.File }

func (*directoryEntryStream) ResourceType() uint32 { return wasi.TypeDirectoryEntryStream }
func (s *directoryEntryStream) Drop()              { s.folder.Close() }

func readDirectory(d *wasi.Descriptor) (*directoryEntryStream, error) {
	folder, err := d.List()
	return &directoryEntryStream{folder}, err
}

func (s *directoryEntryStream) next() (wit.Option[wasi.DirectoryEntry[descriptorType]], error) {
	return wasi.NextEntry[descriptorType](s.folder)
}

func filesystemErrorCode(e *ioError) wit.Option[fileErrorCode] {
	_, isFileError := errors.AsType[syscall.Errno](e.cause)
	return wit.Option[fileErrorCode]{Value: fileErrorCode(wasi.FileError(e.cause).Error()), Some: isFileError}
}
