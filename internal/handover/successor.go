package handover

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Successor is the process that is to replace this one.
type Successor struct {
	*Link
	Process *os.Process
}

// Program returns the path by which this process was started. Links in it are kept, since a new
// version may be installed by changing one. Call it at the start.
func Program() (string, error) {
	own, err := os.Executable()
	if err != nil {
		return "", err
	}
	path, err := exec.LookPath(os.Args[0])
	if err != nil || !isSameFile(path, own) { // a process can be given any name
		return own, nil
	}
	return filepath.Abs(path)
}

func isSameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Start runs a program with this process's arguments, variables and sockets.
func Start(program string, sockets *Sockets) (*Successor, error) {
	if err := checkSupervisor(); err != nil {
		return nil, err
	}
	link, files, err := newLinkEnds()
	if err != nil {
		return nil, err
	}
	defer func() { closeAll(files) }()
	var names []string
	for _, socket := range sockets.inUse {
		file, err := duplicate(socket.conn())
		if err != nil {
			link.Close()
			return nil, fmt.Errorf("the socket for %s: %w", socket.Name, err)
		}
		files, names = append(files, file), append(names, socket.Name)
	}
	process, err := os.StartProcess(program, os.Args, &os.ProcAttr{
		Env:   append(os.Environ(), socketsVariable+"="+strings.Join(names, " ")),
		Files: append([]*os.File{os.Stdin, os.Stdout, os.Stderr}, files...),
		Sys:   successorAttributes(),
	})
	if err != nil {
		link.Close()
		return nil, err
	}
	return &Successor{link, process}, nil
}

// checkSupervisor refuses an upgrade if the end of this process would take its successor along.
func checkSupervisor() error {
	pid := os.Getpid()
	switch {
	case pid == 1:
		return errors.New("edge is process 1, so its container would end with it: replace the container instead")
	case os.Getenv("SYSTEMD_EXEC_PID") == strconv.Itoa(pid) && os.Getenv(notifyVariable) == "":
		return errors.New("systemd would stop the new process together with this one: give the service Type=notify, and restart it once")
	}
	return nil
}

func closeAll(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}

// Abandon ends a successor that has failed, and says why it has. It holds nothing afterwards.
func (s *Successor) Abandon(cause error) error {
	defer s.Close()
	// One that has closed the link is about to say why.
	var patience time.Duration
	if errors.Is(cause, ErrGone) {
		patience = time.Second
	}
	killer := time.AfterFunc(patience, func() { _ = s.Process.Kill() })
	defer killer.Stop()
	outcome := s.awaitEnd()
	if errors.Is(cause, ErrGone) {
		return fmt.Errorf("the new process has %s: see its own lines in the log", outcome)
	}
	return cause
}

func (s *Successor) awaitEnd() (outcome string) {
	state, err := s.Process.Wait()
	if err == nil {
		return "ended with " + state.String()
	}
	// It is systemd's child, so it is gone once systemd has collected it.
	for deadline := time.Now().Add(3 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if err := s.Process.Signal(syscall.Signal(0)); err != nil {
			break
		}
	}
	return "ended"
}
