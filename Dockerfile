# docker build -t ebpftest . && docker run --rm --privileged ebpftest
# docs/development.md says which privileges the tests need.
FROM node:20-bookworm-slim
WORKDIR /ebpftest
COPY . .
RUN bash scripts/setup.sh test
CMD ["npm", "test"]
