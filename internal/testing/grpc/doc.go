// Package grpc tests edge between a client and a server of grpc-go. It is a module of its own, so
// that edge does not depend on that library, and it runs edge as a process.
package grpc
