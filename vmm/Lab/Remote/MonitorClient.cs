using System.Text;

namespace MiniVmm.Lab.Remote;

/// <summary>Makes calls over a <see cref="Relay"/>, and gives each its own answer. Every failure is a <see cref="MiniVmmException"/>.</summary>
internal sealed class MonitorClient(Relay relay)
{
    private readonly Lock _gate = new();
    private readonly Dictionary<int, TaskCompletionSource<byte[]>> _unanswered = [];
    private int _lastNumber;
    private string? _failure;

    public Task CallAsync(MonitorCall call) => SendAsync(call);

    public async Task<TAnswer> AskAsync<TAnswer>(MonitorCall<TAnswer> call) => MonitorJson.Read<TAnswer>(await SendAsync(call));

    /// <summary>Delivers answers until the monitor has ended.</summary>
    /// <returns>False if it ended without closing its machine.</returns>
    public async Task<bool> ListenAsync(Action<MonitorNews> hear)
    {
        await foreach (Parcel parcel in relay.Messages.ReadAllAsync())
        {
            if (parcel.Kind != ParcelKind.News)
            {
                Deliver(parcel);
                continue;
            }

            MonitorNews news = MonitorJson.Read<MonitorNews>(parcel.Payload);
            hear(news);
            if (news is MonitorClosed)
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>Fails each call that has no answer yet, and every later one.</summary>
    public void Fail(string reason)
    {
        lock (_gate)
        {
            _failure = reason;
            foreach (TaskCompletionSource<byte[]> answer in _unanswered.Values)
            {
                answer.SetException(new MiniVmmException(reason));
            }

            _unanswered.Clear();
        }
    }

    private Task<byte[]> SendAsync(MonitorCall call)
    {
        byte[] json = MonitorJson.Write(call);
        lock (_gate)
        {
            if (_failure is not null)
            {
                return Task.FromException<byte[]>(new MiniVmmException(_failure));
            }

            var answer = new TaskCompletionSource<byte[]>(TaskCreationOptions.RunContinuationsAsynchronously);
            _unanswered.Add(++_lastNumber, answer);
            relay.Post(ParcelKind.Call, _lastNumber, json);
            return answer.Task;
        }
    }

    private void Deliver(Parcel parcel)
    {
        (int number, byte[] body) = parcel.Numbered;
        lock (_gate)
        {
            if (!_unanswered.Remove(number, out TaskCompletionSource<byte[]>? answer))
            {
                return;
            }

            if (parcel.Kind == ParcelKind.Refusal)
            {
                answer.SetException(new MiniVmmException(Encoding.UTF8.GetString(body)));
            }
            else
            {
                answer.SetResult(body);
            }
        }
    }
}
