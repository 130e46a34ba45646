# The image `redoubt`. deploy/build-image builds it, and finds or makes a BASE: any Debian 12.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS tools
RUN apt-get -qq update && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends \
        gcc libc6-dev cmake ninja-build pkg-config busybox \
        liblua5.1-0-dev lua-cjson-dev lua-bitop-dev libssl-dev \
        libuv1-dev libnng-dev libmsgpack-dev libsodium-dev libxxhash-dev libjansson-dev libjemalloc-dev >/dev/null

FROM tools AS build
COPY . /src
# The tests stay outside, so that a change to one compiles nothing here.
RUN cd /src && mkdir tests && touch tests/CMakeLists.txt && \
    cmake -S . -B /build -G Ninja -DCMAKE_BUILD_TYPE=Release -DCMAKE_C_FLAGS_RELEASE="-O2 -DNDEBUG" && \
    cmake --build /build -j "$(nproc)" --target redoubt && \
    deploy/image/gather /build/redoubt /image

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin:/bin REDOUBT_DIR=/data REDOUBT_BIND=0.0.0.0
USER 10001:10001
EXPOSE 6379
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["redoubt-health"]
ENTRYPOINT ["redoubt"]
CMD ["serve"]
