package cli

import (
	"encoding/pem"
	"os"
	"path/filepath"

	"golang.org/x/crypto/x509roots/fallback/bundle"

	"github.com/runner/runner/internal/base/atomicfile"
)

func certificatesCommand() command {
	return command{
		name: "certificates", summary: "write Mozilla's CA certificates, for an image that has none", arguments: "FILE",
		action: func(r *run) error {
			return atomicfile.Write(filepath.Dir(r.args[0]), func(file *os.File) (string, error) {
				return filepath.Base(r.args[0]), writeCertificates(file)
			})
		},
	}
}

func writeCertificates(file *os.File) error {
	for root := range bundle.Roots() {
		if root.Constraint != nil { // PEM cannot say that a root is trusted only in part.
			continue
		}
		if err := pem.Encode(file, &pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate}); err != nil {
			return err
		}
	}
	return nil
}
