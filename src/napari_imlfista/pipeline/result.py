from ..run.result import Result as Result
