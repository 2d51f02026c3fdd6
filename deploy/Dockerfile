# The context is the folder with a static Linux binary:
#   make build && docker build -f deploy/Dockerfile -t quorlock bin

# An image with no shell cannot run mkdir, so it borrows an empty folder.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
COPY --from=empty --chown=65532:65532 /empty /data
COPY --from=empty --chown=65532:65532 /empty /certs
COPY quorlock /quorlock
USER 65532:65532

# Off loopback, a node starts only with credentials or --insecure.
ENV QUORLOCK_DATA_DIR=/data \
    QUORLOCK_LISTEN=:21616 \
    QUORLOCK_CLUSTER_LISTEN=:21617 \
    QUORLOCK_HTTP=:21618
EXPOSE 21616 21617 21617/udp 21618
VOLUME /data
HEALTHCHECK --interval=5s --timeout=4s --start-period=30s CMD ["/quorlock", "health"]

ENTRYPOINT ["/quorlock"]
CMD ["server"]
