import os

import pytest
from hypothesis import HealthCheck, settings

# No test may reach real storage, even by mistake.
for name in [one for one in os.environ if one.startswith(("AWS_", "AZURE_", "GOOGLE_", "FSSPEC_"))]:
    del os.environ[name]
os.environ |= {
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "AWS_ACCESS_KEY_ID": "DUMMYKEYFORTESTS",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-for-tests",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AZURE_STORAGE_CONNECTION_STRING": "AccountName=books;AccountKey=ZHVtbXk=;"
    "BlobEndpoint=http://127.0.0.1:9/books",
    "STORAGE_EMULATOR_HOST": "http://127.0.0.1:9",
    "FSSPEC_GS_TOKEN": "anon",
    "FSSPEC_GCS_TOKEN": "anon",
    "NO_GCE_CHECK": "true",
    "NO_PROXY": "127.0.0.1",
}
pytest.register_assert_rewrite("support", "servers")

from support import Desk, cli  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture(scope="session")
def sample_book(tmp_path_factory):
    """4,000 dated policies for a job with the SAVER product, valued at 2026-12-31."""
    path = tmp_path_factory.mktemp("sample") / "book.parquet"
    cli("sample", "-o", path, "--policies", 4000, "--seed", 7)
    return path
