package cli

import (
	"encoding/pem"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"
	"golang.org/x/crypto/x509roots/fallback/bundle"

	"github.com/runner/runner/internal/atomicfile"
)

func certificatesCommand() *cli.Command {
	return &cli.Command{
		Name: "certificates", Usage: "write Mozilla's CA certificates, for an image that has none", ArgsUsage: "FILE",
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			return atomicfile.Write(filepath.Dir(c.Args().First()), func(file *os.File) (string, error) {
				return filepath.Base(c.Args().First()), writeCertificates(file)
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
