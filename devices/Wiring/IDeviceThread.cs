namespace MiniVmm.Devices.Wiring;

/// <summary>A thread that serves one device. It is disposed before the doorbells on which it sleeps.</summary>
internal interface IDeviceThread : IDisposable
{
    /// <summary>Every vCPU has stopped: pass on what the guest left. It does not block.</summary>
    void Finish();
}
