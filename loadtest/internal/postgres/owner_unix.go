//go:build unix

package postgres

import (
	"os"
	"syscall"
)

const nobody = 65534

// unprivileged returns how to run a program as someone other than root, and gives them some files.
func unprivileged(files ...string) (*syscall.SysProcAttr, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, file := range files {
		if err := os.Chown(file, nobody, nobody); err != nil {
			return nil, err
		}
	}
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}, nil
}
