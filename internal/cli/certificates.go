package cli

import (
	"os"
	"path/filepath"

	"github.com/runner/runner/internal/base/atomicfile"
	"github.com/runner/runner/internal/ship/image"
)

func certificatesCommand() command {
	return command{
		name: "certificates", summary: "write Mozilla's CA certificates, for an image that has none", arguments: "FILE",
		action: func(r *run) error {
			return atomicfile.Write(filepath.Dir(r.args[0]), func(file *os.File) (string, error) {
				_, err := file.Write(image.Certificates())
				return filepath.Base(r.args[0]), err
			})
		},
	}
}
