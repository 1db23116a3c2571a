package remote

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/runner/runner/internal/base/textfile"
)

const (
	privateBlock = "PRIVATE KEY"
	publicBlock  = "PUBLIC KEY"
)

// GenerateKeys writes a new Ed25519 key pair. It overwrites nothing.
func GenerateKeys(privatePath, publicPath string) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	privateDER, privateErr := x509.MarshalPKCS8PrivateKey(private)
	publicDER, publicErr := x509.MarshalPKIXPublicKey(public)
	if err := errors.Join(privateErr, publicErr); err != nil {
		return err
	}
	if err := createPEM(privatePath, 0o600, privateBlock, privateDER); err != nil {
		return err
	}
	if err := createPEM(publicPath, 0o644, publicBlock, publicDER); err != nil {
		_ = os.Remove(privatePath)
		return err
	}
	return nil
}

func createPEM(path string, mode fs.FileMode, kind string, der []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: exists already, and a key is never overwritten", path)
	}
	if err != nil {
		return err
	}
	if err = errors.Join(pem.Encode(file, &pem.Block{Type: kind, Bytes: der}), file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// ReadPrivateKey reads a signing key.
func ReadPrivateKey(path string) (ed25519.PrivateKey, error) {
	keys, err := readKeys[ed25519.PrivateKey](path, privateBlock, x509.ParsePKCS8PrivateKey)
	if err != nil {
		return nil, err
	}
	return keys[0], nil
}

// ReadPublicKeys reads every key in a file.
func ReadPublicKeys(path string) ([]ed25519.PublicKey, error) {
	return readKeys[ed25519.PublicKey](path, publicBlock, x509.ParsePKIXPublicKey)
}

func readKeys[Key any](path, kind string, parse func([]byte) (any, error)) (keys []Key, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	}
	for block, rest := pem.Decode(textfile.Normalize(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != kind {
			return nil, fmt.Errorf("%s: holds a %s where a %s is needed", path, block.Type, kind)
		}
		parsed, _ := parse(block.Bytes)
		key, ok := parsed.(Key)
		if !ok {
			return nil, fmt.Errorf("%s: not an Ed25519 key; make one with `runner keygen`", path)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s: holds no %s in PEM; make one with `runner keygen`", path, kind)
	}
	return keys, nil
}
