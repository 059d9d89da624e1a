# The Debian package. `make dist` stages its files, and sets the variables.
name: titanic
version: ${DEB_VERSION}
version_schema: none
arch: ${GOARCH}
section: net
priority: optional
maintainer: The Titanic project
license: MIT
description: |-
  durable job service for ZeroMQ
  Titanic stores requests, takes them to Majordomo workers until one answers,
  and keeps each reply until its client closes it.
depends:
  - adduser
  - libc6 (>= ${LIBC_VERSION})
  - libzmq5 (>= 4.3.4)
contents:
  - src: bin/stage/usr
    dst: /usr
    type: tree
  - src: packaging/titanic.service
    dst: /lib/systemd/system/titanic.service
  - src: packaging/titanic.env
    dst: /etc/titanic/titanic.env
    type: config|noreplace
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
