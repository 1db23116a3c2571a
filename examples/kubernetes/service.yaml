apiVersion: v1
kind: Service
metadata:
  name: runner
spec:
  selector:
    app: runner
  ports:
    - name: http
      port: 80
      targetPort: http
