FROM python:3.12-slim

WORKDIR /src
COPY requirements/runtime.txt requirements/
RUN pip install --no-cache-dir --no-deps --require-hashes --requirement requirements/runtime.txt
COPY pyproject.toml README.md ./
COPY prml prml
COPY service service
COPY worker worker
RUN pip install --no-cache-dir --no-deps --no-build-isolation . \
    && useradd --create-home --uid 10001 prml

USER prml
WORKDIR /home/prml
EXPOSE 8000
CMD ["prml", "serve", "--host", "0.0.0.0"]
