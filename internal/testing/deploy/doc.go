// Package deploy holds the tests of the files that run edge: the systemd unit, the image and the
// Kubernetes example. They read those files, and start no service or container.
package deploy
