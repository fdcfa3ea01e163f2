//go:build natsserver

package brokertest

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
)

func launch(configFile string) (addr string, stop func(os.Signal), err error) {
	cmd := exec.Command("nats-server", "--config", configFile)
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", nil, err
	}
	var said strings.Builder
	for lines := bufio.NewScanner(log); addr == "" && lines.Scan(); {
		fmt.Fprintln(&said, lines.Text())
		_, addr, _ = strings.Cut(lines.Text(), "Listening for client connections on ")
	}
	if addr == "" {
		return "", nil, fmt.Errorf("nats-server has ended (%w):\n%s", cmd.Wait(), &said)
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	return addr, func(s os.Signal) {
		_ = cmd.Process.Signal(s)
		_ = cmd.Wait()
	}, nil
}
