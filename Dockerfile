# One image serves as scheduler, worker and client. See docs/reference/clusters.md.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/relstudy/bin:$PATH
WORKDIR /tmp
CMD ["relstudy", "--help"]

# More requirements for pip: the client's versions, and what your models import.
ARG PACKAGES=""

# The dependencies come first, so that a change to relstudy does not install them again.
COPY pyproject.toml /source/
RUN python3 -m venv /opt/relstudy \
    && python -c "import tomllib; project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], *project['optional-dependencies']['dashboard'], sep='\n')" > /source/requirements.txt \
    && pip install --no-cache-dir --requirement /source/requirements.txt ${PACKAGES} \
    && useradd --create-home --uid 1000 relstudy

COPY . /source/
RUN pip install --no-cache-dir --no-deps /source
USER relstudy
