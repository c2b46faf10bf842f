# CPU workers, the scheduler and the runner. From the checkout's root:
#   docker build -f deploy/Dockerfile -t seisdask:cpu .
# Add --build-arg EXTRAS=s3,torch if a method of your own is written in torch.
FROM python:3.12-slim
ARG EXTRAS=s3

COPY pyproject.toml README.md /src/
COPY seisdask /src/seisdask
RUN pip install --no-cache-dir "/src[${EXTRAS}]" && rm -r /src && useradd --uid 10001 --create-home seisdask

# Tasks are the parallelism. Compiled kernels need a folder that the user can write to.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /home/seisdask
CMD ["seisdask", "--help"]
