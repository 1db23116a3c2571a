package wasi

import (
	"errors"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/wasm/wit"
)

// FileErrorNames lists the error codes of wasi:filesystem 0.2, in the order of the WIT.
func FileErrorNames() []string {
	return strings.Fields(`access would-block already bad-descriptor busy deadlock quota exist file-too-large
		illegal-byte-sequence in-progress interrupted invalid io is-directory loop too-many-links message-size
		name-too-long no-device no-entry no-lock insufficient-memory insufficient-space not-directory not-empty
		not-recoverable unsupported no-tty no-such-device overflow not-permitted pipe read-only invalid-seek
		text-file-busy cross-device`)
}

// A fileError is a system error as the WIT names it and as preview 1 numbers it.
type fileError struct {
	code  wit.Case
	errno uint32
}

var fileErrors = map[syscall.Errno]fileError{
	syscall.EACCES:       {"access", 2},
	syscall.EAGAIN:       {"would-block", 6},
	syscall.EBADF:        {"bad-descriptor", 8},
	syscall.EBUSY:        {"busy", 10},
	syscall.EDQUOT:       {"quota", 19},
	syscall.EEXIST:       {"exist", 20},
	syscall.EFBIG:        {"file-too-large", 22},
	syscall.EILSEQ:       {"illegal-byte-sequence", 25},
	syscall.EINTR:        {"interrupted", 27},
	syscall.EINVAL:       {"invalid", 28},
	syscall.EISDIR:       {"is-directory", 31},
	syscall.ELOOP:        {"loop", 32},
	syscall.EMFILE:       {"quota", 33},
	syscall.EMLINK:       {"too-many-links", 34},
	syscall.ENAMETOOLONG: {"name-too-long", 37},
	syscall.ENODEV:       {"no-device", 43},
	syscall.ENOENT:       {"no-entry", 44},
	syscall.ENOMEM:       {"insufficient-memory", 48},
	syscall.ENOSPC:       {"insufficient-space", 51},
	syscall.ENOTDIR:      {"not-directory", 54},
	syscall.ENOTEMPTY:    {"not-empty", 55},
	syscall.ENOTSUP:      {"unsupported", 58},
	syscall.ENXIO:        {"no-such-device", 60},
	syscall.EOVERFLOW:    {"overflow", 61},
	syscall.EPERM:        {"not-permitted", 63},
	syscall.EPIPE:        {"pipe", 64},
	syscall.EROFS:        {"read-only", 69},
	syscall.ESPIPE:       {"invalid-seek", 70},
	syscall.ETXTBSY:      {"text-file-busy", 74},
	syscall.EXDEV:        {"cross-device", 75},
}

func fileErrorOf(err error) fileError {
	if known, ok := fileErrors[sandboxfs.Errno(err)]; ok {
		return known
	}
	return fileError{"io", 29}
}

// FileError makes the error-code of wasi:filesystem.
func FileError(err error) error {
	if err == nil {
		return nil
	}
	if code, ok := errors.AsType[wit.Case](err); ok {
		return code
	}
	return fileErrorOf(err).code
}

// Errno returns an error's number in preview 1.
func Errno(err error) uint32 { return fileErrorOf(err).errno }

// streamCause is the cause of a file stream's failure. It leaves out the host's path.
func streamCause(err error) error {
	if err == nil {
		return nil
	}
	return sandboxfs.Errno(err)
}
