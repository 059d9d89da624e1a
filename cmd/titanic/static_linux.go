//go:build cgo && nolibzmq

//go:debug netdns=go

package main
