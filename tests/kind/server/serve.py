"""KServe's model server, with ONNX Runtime on the CPU. Each answer says who gave it."""

import os

import kserve
import onnxruntime


class OnnxModel(kserve.Model):
    def load(self):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession("/models/model.onnx", options)
        self.ready = True

    async def predict(self, request, headers=None, response_headers=None):
        (y,) = self._session.run(["y"], {"x": request.inputs[0].as_numpy()})
        outputs = [kserve.InferOutput("y", list(y.shape), "FP32", y.flatten().tolist())]
        binary = request.use_binary_outputs
        return kserve.InferResponse(
            os.environ["NODE_NAME"], self.name, outputs, use_binary_outputs=binary
        )


if __name__ == "__main__":
    model = OnnxModel(os.environ["MODEL_NAME"])
    model.load()
    kserve.ModelServer(enable_latency_logging=False).start([model])
